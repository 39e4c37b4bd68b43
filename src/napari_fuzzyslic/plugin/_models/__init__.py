"""The state and logic behind the docks, kept free of Qt."""
