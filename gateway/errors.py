"""The words for a fault in the gateway's own code, as Diagnostics shows it."""

UNEXPECTED = "an unexpected fault, which the server's log describes"
