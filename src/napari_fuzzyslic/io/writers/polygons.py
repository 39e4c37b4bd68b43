from .outputs import write_polygons as write_polygons
