# MERRA-2's collections lnd, flx, rad and slv, hourly or monthly. An hour's mean is stamped at half
# past. Where two collections hold a quantity, the land's comes first: the other is of the whole cell.
quirks:
  marks: [merra2, EVLAND]
  best_name_only: true
variables:
  et:
    names: [EVLAND, EVAP]
    <<: &mean {monthly_means: true, fill: 1.0e+15}
  # These three are in W m-2.
  transpiration: {<<: *mean, names: [EVPTRNS]}
  soil_evaporation: {<<: *mean, names: [EVPSOIL]}
  interception: {<<: *mean, names: [EVPINTR]}
  latent_heat_flux: {<<: *mean, names: [LHLAND, EFLUX]}
  sensible_heat_flux: {<<: *mean, names: [SHLAND, HFLUX]}
  ground_heat_flux: {<<: *mean, names: [GHLAND]}
  net_shortwave: {<<: *mean, names: [SWLAND, SWGNT]}
  net_longwave: {<<: *mean, names: [LWLAND, LWGNT]}
  shortwave_down: {<<: *mean, names: [SWGDN]}
  precipitation: {<<: *mean, names: [PRECTOTLAND, PRECTOTCORR]}
  runoff: {<<: *mean, sum_of: [RUNOFF, BASEFLOW]}
  air_temperature: {<<: *mean, names: [T2M]}
  surface_temperature: {<<: *mean, names: [TSURF, TS]}
  specific_humidity: {<<: *mean, names: [QV2M]}
  air_pressure: {<<: *mean, names: [PS]}
  eastward_wind: {<<: *mean, names: [U10M], height: 10}
  northward_wind: {<<: *mean, names: [V10M], height: 10}
  soil_moisture: {<<: *mean, names: [SFMC], units: m3 m-3}  # Files may say m-3 m-3.
