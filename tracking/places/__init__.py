"""What an imported OpenStreetMap extract tells: addresses, roads and the way by road."""
