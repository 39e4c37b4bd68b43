"""What napari opens and saves through the plugin, and the dialogs that ask for a file."""
