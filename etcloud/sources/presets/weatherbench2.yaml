# WeatherBench 2's ERA5, of which every sixth hour was kept. A mean rate is of the one hour before
# its stamp, and counts downwards as positive. Only precipitation was summed before the thinning.
quirks:
  marks: [total_precipitation_6hr]
variables:
  latent_heat_flux:
    names: [mean_surface_latent_heat_flux]
    scale: -1
    <<: &rate {accumulated: 1}
  sensible_heat_flux: {<<: *rate, names: [mean_surface_sensible_heat_flux], scale: -1}
  net_shortwave: {<<: *rate, names: [mean_surface_net_short_wave_radiation_flux], noise: 5}
  net_longwave: {<<: *rate, names: [mean_surface_net_long_wave_radiation_flux]}
  precipitation: {names: [total_precipitation_6hr], accumulated: 6, default_units: m, noise: 1}
  air_temperature:
    names: [2m_temperature]
    <<: &instant {stamp: instant}
  dewpoint_temperature: {<<: *instant, names: [2m_dewpoint_temperature]}
  air_pressure: {<<: *instant, names: [surface_pressure]}
  eastward_wind: {<<: *instant, names: [10m_u_component_of_wind], height: 10}
  northward_wind: {<<: *instant, names: [10m_v_component_of_wind], height: 10}
  wind_speed: {<<: *instant, names: [10m_wind_speed], height: 10, default_units: m s-1}
  soil_moisture: {<<: *instant, names: [volumetric_soil_water_layer_1], noise: 0.01}
