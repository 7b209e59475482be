# Premiums to age 65, then 1 a year for life. Death before 85 pays the reserve, at first that at 65.
defaults:
  - terms/traditional@_here_
  - _self_

age: 35
premium_years: 30
annuity: 1.0
annuity_start: 30
death_benefit: reserve
cover_years: 50
