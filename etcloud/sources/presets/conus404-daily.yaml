# CONUS404 by the UTC day, as the USGS keeps it. A total is that of its own date.
extends: conus404
insist: []
quirks:
  marks: [conus404_daily]
  daily_copy_of: conus404
variables:
  et: &total {accumulated: step}
  transpiration: *total
  soil_evaporation: *total
  interception: *total
  latent_heat_flux: *total
  sensible_heat_flux: *total
  ground_heat_flux: *total
  shortwave_down: *total
  shortwave_up: *total
  longwave_down: *total
  longwave_up: *total
  precipitation: *total
  runoff: *total
  air_temperature: &mean {stamp: null}
  dewpoint_temperature: *mean
  surface_temperature: *mean
  air_pressure: *mean
  soil_moisture: *mean
