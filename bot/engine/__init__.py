"""The one loop around the core, and the interfaces that it is handed."""
