"""The simulated plant, served as Modbus devices."""
