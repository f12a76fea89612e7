"""The operations that change the fleet and its settings. Pages, the API and commands all call them."""
