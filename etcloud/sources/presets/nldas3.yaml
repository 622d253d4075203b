# NLDAS-3's forcing, in its beta release. Each value is the mean, or the total, of its own step.
quirks:
  marks: [NLDAS_FOR0010]
variables:
  precipitation: {names: [Rainf], accumulated: step}
  air_temperature: {names: [Tair]}
  maximum_temperature: {names: [Tair_max]}
  minimum_temperature: {names: [Tair_min]}
  specific_humidity: {names: [Qair]}
  air_pressure: {names: [PSurf]}
  shortwave_down: {names: [SWdown]}
  longwave_down: {names: [LWdown]}
  eastward_wind: {names: [Wind_E], height: 10}
  northward_wind: {names: [Wind_N], height: 10}
