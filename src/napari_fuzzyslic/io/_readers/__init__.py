"""A module for each format. `stored` has the protocol that they keep, and `table` lists them."""
