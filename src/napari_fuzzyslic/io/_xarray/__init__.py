"""Images from xarray objects, and labels as such. Nothing here imports xarray to read."""
