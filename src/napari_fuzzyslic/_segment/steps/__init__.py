"""The steps of the pipeline, each a function of one tile or of the region graph."""
