# A Lee-Carter model fitted to deaths and exposures by age and year, then projected for the insured's cohort.
kind: lee_carter
deaths_path: null  # such as Deaths_1x1.txt of the Human Mortality Database
exposures_path: null  # such as Exposures_1x1.txt
sex: null  # female, male or total
from_age: null  # these three limit the data that are fitted; null takes all
from_year: null
to_year: null
decimal: null  # point or comma, if the files leave it open
year: null  # calendar year in which the insured has contract.age; null is the last one fitted
fractional: constant_force  # within a year: udd, constant_force, balducci or smooth
