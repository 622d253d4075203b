# Daymet, daily. Days are local, and a leap year lacks 31 December. srad is the mean over daylight.
time_zone: local time
quirks:
  marks: [daymet, dayl]
variables:
  maximum_temperature: {names: [tmax]}
  minimum_temperature: {names: [tmin]}
  vapor_pressure: {names: [vp]}
  shortwave_down: {names: [srad], daylight: dayl}
  precipitation: {names: [prcp]}
