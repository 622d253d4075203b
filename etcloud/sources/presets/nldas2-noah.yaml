# NLDAS-2's Noah model, hourly NetCDF. Totals and mean fluxes are of the hour before the stamp.
quirks:
  marks: [NLDAS_NOAH]
variables:
  et:
    names: [Evap]
    <<: &total {accumulated: 1, fill: -9999}
  precipitation: {<<: *total, sum_of: [Rainf, Snowf]}  # Here Rainf is only what falls as rain.
  runoff: {<<: *total, sum_of: [Qs, Qsb]}
  transpiration:
    names: [TVeg]
    <<: &mean {accumulated: 1, monthly_means: true, fill: -9999}
  soil_evaporation: {<<: *mean, names: [ESoil]}
  interception: {<<: *mean, names: [ECanop]}
  latent_heat_flux: {<<: *mean, names: [Qle]}
  sensible_heat_flux: {<<: *mean, names: [Qh]}
  net_shortwave: {<<: *mean, names: [SWnet]}
  net_longwave: {<<: *mean, names: [LWnet]}
  shortwave_down: {<<: *mean, names: [SWdown]}
  longwave_down: {<<: *mean, names: [LWdown]}
  surface_temperature:
    names: [AvgSurfT]
    <<: &instant {stamp: instant, monthly_means: true, fill: -9999}
  soil_moisture: {<<: *instant, names: [SoilM_0_10cm], depth: 0.1}
