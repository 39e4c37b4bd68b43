"""The plugin's reader, writer and sample data, and its file dialogs."""
