"""Links that face the internet: phones, Teltonika units and routers."""
