# Daily ET of three land models over the contiguous United States, merged by triple collocation.
# Nothing is downloaded first: each product is read where it lies. docs/storage.md has the logins.
#
# Before you start
# - Put your Earth Data Hub token in the environment variable EDH_TOKEN.
# - Save GES DISC's temporary keys as the AWS profile gesdisc. After an Earthdata login they are at
#   https://data.gesdisc.earthdata.nasa.gov/s3credentials. They work only from machines in
#   us-west-2. If they expire, renew them and run the job again: it resumes.
#
# The method takes the three products' errors to be independent. Their weather comes partly from
# the same observations, so the estimated errors may be too small. One year is a short record:
# lengthen `period` and the paths together.
output: output/cloud_merge
grid: {resolution: 0.5, bbox: [-125, 25, -67, 50]}
period: [2020-01-01, 2020-12-31]
frequency: daily

sources:
  era5_land:
    product: era5-land-daily
    path: https://data.earthdatahub.destine.eu/era5/era5-land-daily-utc-v1.zarr
    token_env: EDH_TOKEN
    token_user: edh
    only: [et]
  gldas:
    product: gldas
    path:
      - s3://gesdisc-cumulus-prod-protected/GLDAS/GLDAS_NOAH025_3H.2.1/2020/*/*.nc4
      # The file of 00:00 closes the last day.
      - s3://gesdisc-cumulus-prod-protected/GLDAS/GLDAS_NOAH025_3H.2.1/2021/001/*.0000.021.nc4
    profile: gesdisc
    only: [et]
  merra2:
    product: merra2
    path: s3://gesdisc-cumulus-prod-protected/MERRA2/M2T1NXLND.5.12.4/2020/*/*.nc4
    profile: gesdisc
    only: [et]

steps:
  merged:
    run: merge
    products: [era5_land, gldas, merra2]
