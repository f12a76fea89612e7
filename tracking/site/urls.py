"""The root URLconf."""

from tracking.web.urls import urlpatterns

__all__ = ["urlpatterns"]
