"""The links that face the internet, one for each kind of tracker in `tracking.domain.device_kinds`."""
