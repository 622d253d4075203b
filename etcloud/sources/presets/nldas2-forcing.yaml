# NLDAS-2's forcing file A, hourly NetCDF. Precipitation is of the hour before its stamp.
quirks:
  marks: [NLDAS_FORA]
variables:
  precipitation: {names: [Rainf], accumulated: 1, fill: -9999}
  air_temperature:
    names: [Tair]
    <<: &instant {stamp: instant, monthly_means: true, fill: -9999}
  specific_humidity: {<<: *instant, names: [Qair]}
  air_pressure: {<<: *instant, names: [PSurf]}
  shortwave_down: {<<: *instant, names: [SWdown]}
  longwave_down: {<<: *instant, names: [LWdown]}
  eastward_wind: {<<: *instant, names: [Wind_E], height: 10}
  northward_wind: {<<: *instant, names: [Wind_N], height: 10}
