"""What all background work shares: the job runner, leases, and the handling of a database outage."""
