"""The field as a central system meets it: meters, signs and stations that answer SNMP."""
