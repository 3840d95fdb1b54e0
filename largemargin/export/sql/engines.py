"""What each SQL engine must be told in its own syntax, to read a column ``{x}``.

A query is written without seeing the table. So these expressions test the column's
stored type themselves, and give NULL where a plain cast would guess or raise an error.
`columns.py` builds one rule for each type from them.
"""

from typing import NamedTuple


class Engine(NamedTuple):
    # Conditions on the stored value.
    is_boolean: str
    is_number: str
    is_nan: str
    # A number, a boolean or text that spells a number, as a double of at most 1e100.
    number: str
    # Any value as text, which is compared exactly.
    text: str
    # Microseconds since 1970, for a date or time without a time zone and with one.
    local_time: str
    zoned_time: str
    # The date that lies {x} days after 1970-01-01.
    date: str
    # Microseconds, if the engine has a type for durations that we can read.
    duration: str | None = None
    # The text without the spaces that fill a CHAR(n), if `text` has them.
    unpadded: str | None = None


def _bounded(number: str) -> str:
    """NaN and the infinities fail this comparison too."""
    return f"CASE WHEN ABS({number}) <= 1e100 THEN {number} END"


_DUCKDB = Engine(
    is_boolean="TYPEOF({x}) = 'BOOLEAN'",
    is_number="REGEXP_FULL_MATCH(TYPEOF({x}), '[A-Z]*INT(EGER)?|FLOAT|DOUBLE|DEC.*')",
    is_nan="TYPEOF({x}) IN ('FLOAT', 'DOUBLE') AND ISNAN(TRY_CAST({x} AS DOUBLE))",
    number=_bounded("TRY_CAST({x} AS DOUBLE)"),
    text='CAST({x} AS TEXT) COLLATE "C"',
    local_time=(
        "CASE WHEN TYPEOF({x}) <> 'TIMESTAMP WITH TIME ZONE' THEN EPOCH_US({x}) END"
    ),
    zoned_time=(
        "CASE WHEN TYPEOF({x}) = 'TIMESTAMP WITH TIME ZONE' THEN EPOCH_US({x}) END"
    ),
    date="DATE '1970-01-01' + TRY_CAST({x} AS INTEGER)",
    # A year counts as 360 days here, as in the data frames that DuckDB makes.
    duration="CASE WHEN TYPEOF({x}) = 'INTERVAL' THEN EPOCH_US({x}) END",
)

# SQLite keeps dates as ISO text. Its functions round to milliseconds, so the fraction
# of a second is read apart. They also accept numbers, and days such as 30 February.
_SQLITE_TIME = (
    "CASE WHEN DATE(SUBSTR({x}, 1, 10), '+0 days') = SUBSTR({x}, 1, 10) "
    "AND SUBSTR({x}, 11) {zone} '*[Zz+-]*' "
    "THEN STRFTIME('%s', SUBSTR({x}, 1, 19) || LTRIM(SUBSTR({x}, 20), '.0123456789')) "
    "* 1e6 + ROUND(CAST('0' || SUBSTR({x}, 20) AS REAL) * 1e6, 3) END"
)
_SQLITE = Engine(
    is_boolean="0",
    is_number="TYPEOF({x}) IN ('integer', 'real')",
    is_nan="0",
    # The cast turns 'n/a' into 0, which then does not equal the text.
    number=(
        "CASE WHEN CAST({x} AS NUMERIC) = {x} AND ABS(CAST({x} AS REAL)) <= 1e100 "
        "THEN CAST({x} AS REAL) END"
    ),
    text="CAST({x} AS TEXT) COLLATE BINARY",
    local_time=_SQLITE_TIME.replace("{zone}", "NOT GLOB"),
    zoned_time=_SQLITE_TIME.replace("{zone}", "GLOB"),
    date="DATE({x} * 86400, 'unixepoch')",
)

# COALESCE turns a domain into its base type.
_PG_TYPE = "PG_TYPEOF(COALESCE({x}, NULL))"
_PG_TIME = (
    f"CASE WHEN {_PG_TYPE} {{zone}} 'timestamptz'::regtype AND ISFINITE({{x}}) "
    "THEN ROUND(EXTRACT(EPOCH FROM {x}) * 1000000) END"
)
_POSTGRES = Engine(
    is_boolean=_PG_TYPE + " = 'bool'::regtype",
    is_number=_PG_TYPE + " = ANY('{float4,float8,int2,int4,int8,numeric}'::regtype[])",
    is_nan=(
        _PG_TYPE + " = ANY('{float4,float8,numeric}'::regtype[]) AND {x}::text = 'NaN'"
    ),
    # Through text, as a driver reads it: a REAL 0.2 is 0.2, and not 0.20000000298.
    # The value is clipped and then compared, so that it is computed only once.
    number=(
        "NULLIF(NULLIF(LEAST(GREATEST(CASE "
        "WHEN PG_TYPEOF({x}) = ANY('{float4,float8,int4,int8}'::regtype[]) "
        "OR {x}::text ~ '^ *[-+]?([0-9]+[.]?|[.][0-9])[0-9]*([eE][-+]?[0-9]{1,2})? *$' "
        "AND LENGTH({x}::text) < 200 THEN {x}::text::float8 "
        "WHEN PG_TYPEOF({x}) = 'bool'::regtype THEN ({x}::text = 'true')::int "
        "END, -1e100), 1e100), -1e100), 1e100)"
    ),
    # Unlike a cast, CONCAT keeps the padding of CHAR(n), as a driver does.
    text='CASE WHEN {x} IS NOT NULL THEN CONCAT({x}) END COLLATE "C"',
    unpadded='{x}::text COLLATE "C"',
    local_time=_PG_TIME.replace("{zone}", "<>"),
    zoned_time=_PG_TIME.replace("{zone}", "="),
    date="DATE '1970-01-01' + {x}::int",
    # A year counts as 365.25 days in EPOCH, and as 365 in psycopg.
    duration=(
        f"CASE WHEN {_PG_TYPE} = 'interval'::regtype THEN ROUND((EXTRACT(EPOCH FROM "
        "{x}) - 21600 * EXTRACT(YEAR FROM {x})) * 1000000) END"
    ),
)

# Spark's TIMESTAMP reaches pandas as the clock time in the session's time zone. Its
# DATE and TIMESTAMP_NTZ have no zone. This cast gives the clock time of all three.
_SPARK_CLOCK = "TRY_CAST({x} AS TIMESTAMP_NTZ)"
_SPARK = Engine(
    is_boolean="TYPEOF({x}) = 'boolean'",
    is_number="TYPEOF({x}) RLIKE '^((tiny|small|big)?int|float|double|decimal.*)$'",
    is_nan="TYPEOF({x}) IN ('float', 'double') AND CAST({x} AS STRING) = 'NaN'",
    number=(
        "CASE WHEN TYPEOF({x}) <> 'timestamp' AND ABS(TRY_CAST({x} AS DOUBLE)) "
        "<= 1e100 THEN TRY_CAST({x} AS DOUBLE) END"
    ),
    text="CAST({x} AS STRING)",
    local_time=(
        f"CASE WHEN TYPEOF({{x}}) <> 'string' THEN "
        f"UNIX_DATE(CAST({_SPARK_CLOCK} AS DATE)) * 86400000000 "
        f"+ (HOUR({_SPARK_CLOCK}) * 60 + MINUTE({_SPARK_CLOCK})) * 60000000L "
        f"+ EXTRACT(SECOND FROM {_SPARK_CLOCK}) * 1000000 END"
    ),
    zoned_time=(
        "CASE WHEN TYPEOF({x}) = 'timestamp' "
        "THEN UNIX_MICROS(CAST({x} AS TIMESTAMP)) END"
    ),
    date="DATE_FROM_UNIX_DATE(CAST({x} AS INT))",
)

# Only a number, a boolean or NULL has no quotes in JSON. Times count as UTC.
_BIGQUERY = Engine(
    is_boolean="TO_JSON_STRING({x}) IN ('true', 'false')",
    is_number="REGEXP_CONTAINS(TO_JSON_STRING({x}), '^[-0-9]')",
    is_nan="TO_JSON_STRING({x}) = '\"NaN\"' AND CAST({x} AS STRING) <> 'NaN'",
    number=(
        "CASE TO_JSON_STRING({x}) WHEN 'true' THEN 1e0 WHEN 'false' THEN 0e0 ELSE "
        + _bounded("SAFE_CAST(CAST({x} AS STRING) AS FLOAT64)")
        + " END"
    ),
    text="CAST({x} AS STRING)",
    local_time="UNIX_MICROS(CAST({x} AS TIMESTAMP))",
    zoned_time="UNIX_MICROS(CAST({x} AS TIMESTAMP))",
    date="DATE_FROM_UNIX_DATE(CAST({x} AS INT64))",
)

_SNOWFLAKE_TYPE = "TYPEOF(TO_VARIANT({x}))"
_SNOWFLAKE = Engine(
    is_boolean=_SNOWFLAKE_TYPE + " = 'BOOLEAN'",
    is_number=_SNOWFLAKE_TYPE + " IN ('INTEGER', 'DECIMAL', 'DOUBLE')",
    is_nan=_SNOWFLAKE_TYPE + " = 'DOUBLE' AND CAST({x} AS VARCHAR) = 'NaN'",
    number=_bounded(
        "COALESCE(AS_DOUBLE(TO_VARIANT({x})), "
        "CAST(AS_BOOLEAN(TO_VARIANT({x})) AS INT), "
        "TRY_TO_DOUBLE(AS_VARCHAR(TO_VARIANT({x}))))"
    ),
    text="CAST({x} AS VARCHAR)",
    local_time=(
        f"CASE WHEN {_SNOWFLAKE_TYPE} IN ('DATE', 'TIMESTAMP_NTZ') "
        "THEN DATE_PART(epoch_microsecond, CAST({x} AS TIMESTAMP_NTZ)) END"
    ),
    zoned_time=(
        f"CASE WHEN {_SNOWFLAKE_TYPE} IN ('TIMESTAMP_TZ', 'TIMESTAMP_LTZ') "
        "THEN DATE_PART(epoch_microsecond, {x}) END"
    ),
    date="DATEADD(day, CAST({x} AS INT), CAST('1970-01-01' AS DATE))",
)

ENGINES = {
    "duckdb": _DUCKDB,
    "sqlite": _SQLITE,
    "postgres": _POSTGRES,
    "spark": _SPARK,
    "bigquery": _BIGQUERY,
    "snowflake": _SNOWFLAKE,
}
