"""Classes learnt from a few strokes, on tables with a row for each superpixel."""
