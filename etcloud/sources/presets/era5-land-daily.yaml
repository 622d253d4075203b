# ERA5-Land by the UTC day, as the Earth Data Hub keeps it. A total is that of its own date, where
# a download's 00:00 closes the day before. The other fields are daily means.
extends: era5-land
insist: []
quirks:
  marks: [era5-land-daily-utc]
  daily_copy_of: era5-land
variables:
  et: &total {accumulated: step, monthly_means: false}
  latent_heat_flux: *total
  sensible_heat_flux: *total
  net_shortwave: *total
  net_longwave: *total
  shortwave_down: *total
  longwave_down: *total
  precipitation: *total
  runoff: *total
  air_temperature: &mean {stamp: null, monthly_means: false}
  dewpoint_temperature: *mean
  surface_temperature: *mean
  air_pressure: *mean
  eastward_wind: *mean
  northward_wind: *mean
  soil_moisture: *mean
