"""Conversions between the units of time that runs use."""

S_PER_MIN = 60
MIN_PER_H = 60
S_PER_H = 3600
S_PER_DAY = 86_400
MS_PER_H = 3_600_000
H_PER_DAY = 24
H_PER_WEEK = 168
DAYS_PER_WEEK = 7
DAYS_PER_YEAR = 365.25
H_PER_YEAR = H_PER_DAY * DAYS_PER_YEAR
