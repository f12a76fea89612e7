"""The root of the routes."""

from tracking.web.urls import urlpatterns

__all__ = ["urlpatterns"]
