"""Modbus cards and heads. pymodbus encodes and decodes; the timing of the line is kept here."""
