from .outputs import write_features as write_features
