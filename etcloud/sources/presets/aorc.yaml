# NOAA's Analysis of Record for Calibration, hourly. Precipitation is of the hour before its stamp.
insist: [kg/m^2, kg m-2]
quirks:
  marks: [aorc]  # The names are those that wgrib2 gives to any model's fields.
variables:
  precipitation: {names: [APCP_surface], accumulated: 1}
  air_temperature:
    names: [TMP_2maboveground]
    <<: &instant {stamp: instant}
  specific_humidity: {<<: *instant, names: [SPFH_2maboveground]}
  air_pressure: {<<: *instant, names: [PRES_surface]}
  shortwave_down: {<<: *instant, names: [DSWRF_surface]}
  longwave_down: {<<: *instant, names: [DLWRF_surface]}
  eastward_wind: {<<: *instant, names: [UGRD_10maboveground], height: 10}
  northward_wind: {<<: *instant, names: [VGRD_10maboveground], height: 10}
