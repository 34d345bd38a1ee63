"""Modbus adapter, emulated devices and the wall-clock loop. Internal: import from `keahole`."""
