"""The least resource, or the highest load, that meets some targets."""
