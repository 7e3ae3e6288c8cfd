"""Serial ports in USB captures: `headers` to transfers, `bus` to ports, `chips` to records."""
