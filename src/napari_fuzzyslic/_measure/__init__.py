"""Tables with a row for each label, measured tile by tile from the labels and the pixels."""
