"""Convert xarray objects to images, and labels to DataArrays. Only the latter imports xarray."""
