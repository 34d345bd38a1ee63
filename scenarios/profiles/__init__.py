"""Reading the load and PV files that meters, SCADA systems and inverter portals export."""
