DATE_FORMAT = "j. n. Y"
DATETIME_FORMAT = "j. n. Y G:i:s"
TIME_FORMAT = "H:i"
MONTH_DAY_FORMAT = "j. n."
