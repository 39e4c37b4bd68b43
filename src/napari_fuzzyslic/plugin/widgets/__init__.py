"""The docks: thin views of the models."""
