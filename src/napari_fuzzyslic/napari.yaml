name: napari-fuzzyslic
display_name: Fuzzy SLIC
