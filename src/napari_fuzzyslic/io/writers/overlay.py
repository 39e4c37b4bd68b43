from .outputs import write_overlay as write_overlay
