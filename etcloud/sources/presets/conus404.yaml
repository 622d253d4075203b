# CONUS404, hourly. These totals are of the hour before the stamp. Left out: ACSWDNB and its like,
# which run for years; Q2, a mixing ratio; and U10 and V10, which follow the model's grid.
insist: [mm, kJ/m2]
quirks:
  marks: [conus404]  # Other runs of WRF have the same names for totals since the run began.
variables:
  et:
    names: [ACETLSM]
    <<: &total {accumulated: 1}
  transpiration: {<<: *total, names: [ACETRAN]}
  soil_evaporation: {<<: *total, names: [ACEDIR]}
  interception: {<<: *total, names: [ACECAN]}
  latent_heat_flux: {<<: *total, names: [ACLHFLSM]}
  sensible_heat_flux: {<<: *total, names: [ACSHFLSM]}
  ground_heat_flux: {<<: *total, names: [ACGHFLSM]}
  shortwave_down: {<<: *total, names: [ACSWDNLSM]}
  shortwave_up: {<<: *total, names: [ACSWUPLSM]}
  longwave_down: {<<: *total, names: [ACLWDNLSM]}
  longwave_up: {<<: *total, names: [ACLWUPLSM]}
  precipitation: {<<: *total, names: [PREC_ACC_NC]}
  runoff: {<<: *total, sum_of: [ACRUNSF, ACRUNSB]}
  air_temperature:
    names: [T2]
    <<: &instant {stamp: instant}
  dewpoint_temperature: {<<: *instant, names: [TD2]}
  surface_temperature: {<<: *instant, names: [TSK]}
  air_pressure: {<<: *instant, names: [PSFC]}
  soil_moisture: {<<: *instant, names: [SMOIS], prefer: {soil_layers_stag: [0]}}
