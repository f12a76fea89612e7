"""Django's settings, and the entry points of the command and the ASGI application."""
