"""What a column's name says about its role."""

import re
import unicodedata
from functools import lru_cache
from itertools import pairwise

_WORDS = {
    "date": "date dates datum fecha datetime timestamp yearmonth yearmon",
    "year": "year years yr yyyy jahr annee an ano anno jaar ar rok vuosi год 年",
    "month": "month months mon mo mm monat mois mes mese maand 月",
    "quarter": "quarter qtr quartal trimestre",
    "week": "week weeks wk woche semaine semana",
    "day": "day days doy yday jday dayofyear julian tag jour dia 日",
    "step": "time times t step steps timestep period generation gen winter occasion hour hours "
    "zeit temps tiempo",
    "season": "season saison jahreszeit estacion temporada stagione half halbjahr semester semestre",
    "key": "series id mainid popid serie",
    "group": "species taxon binomial site plot population pop colony stock replicate art espece especie",
    "value": "abundance abundances count counts value values n popvalue density number numbers size "
    "estimate individuals biomass anzahl bestand abundanz wert effectif nombre abondance "
    "abundancia conteo valor",
    "error": "se sd stderr std error sem cv var variance ci lower upper lcl ucl lwr upr min max",
    "other": "lat latitude lon long longitude elevation altitude depth area effort temp temperature "
    "rain rainfall precip precipitation weather note notes comment comments remark remarks "
    "observer observers method source flag quality unit units reference",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
# Words that count only as a whole name: not the "long" of "long-eared owl".
_ONLY_ALONE = re.compile("t|julian|an|ar|art|gen|mon|mo|mm|tag|half|long|winter|stock|min|max")
# What R, pandas or a person might call a column of row numbers.
INDEX_NAME = re.compile(
    r"(?i)|x|x\.?1|unnamed: ?\d+|\.\.\.1|index|level_0|row|rowid|row[._]?names?|no\.?|nr\.?|#|obs"
)
_LOWER = re.compile(r"\b(lower|low|lo|lcl|lci|lwr|min|minimum|inf|untergrenze|0?2 5|025)\b")
_UPPER = re.compile(r"\b(upper|high|hi|ucl|uci|upr|max|maximum|sup|obergrenze|97 5|975)\b")
# Words that say which statistic a column holds, and not of what.
_QUALIFIERS = re.compile(
    "mean|average|avg|median|total|annual|bound|limit|interval|conf|confidence|credible|cri|hpd|"
    "standard|dev|deviation|err|est|log|pct|percent|the"
)
# What is taken from a population, or spent on counting it.
_BY_PRODUCTS = re.compile(
    "catch(es)?|captur[ae]s|fang|landings?|harvest(ed)?|yield|bag|strecke|cull(ed)?|shot|kill(s|ed)|removals|"
    "quota|surveys|visits|samples?|traps|transects|routes"
)
_MEASURES = re.compile("per|rate|density|index|cpue|biomass")
NAMING_ROLES = ("key", "group")  # Of series: an identifier, or a word such as "site".
TIME_ROLES = ("date", "year", "month", "quarter", "week", "day", "season", "step")


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    bare = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+|\d+", bare.lower())


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """One of TIME_ROLES, "key" or "group" (naming series), "value", "error", "other", or None."""
    words = words_of(re.sub(r"(?<=.)[(\[].*[)\]]|( per |/).*", "", name))
    if role := _ROLES.get("".join(words)):
        return role
    roles = {_ROLES[word] for word in words if word in _ROLES and not _ONLY_ALONE.fullmatch(word)}
    if words and (any(map(str.isdigit, words)) or (len(words[-1]) == 1 and roles <= {"key", "group"})):
        roles -= {"key", "group", *TIME_ROLES}  # "site 2" or "site B" is one series, not a column of sites.
    # The more telling word wins: count_se is an error, and count_date a date.
    order = ("error", "other", "date", "value", *TIME_ROLES, "group", "key")
    return next((role for role in order if role in roles), None)


def subject_of(name: str) -> set[str]:
    """The words that tell what a column is about: "marsh" in "Lower Marsh", and none in "lower_95_ci"."""
    words = words_of(re.sub(r"(?<=.)[(\[].*[)\]]", "", name))
    words = [word for word in words if len(word) > 2 and word.isalpha() and not _QUALIFIERS.fullmatch(word)]
    return {word for word in words if _ROLES.get(word) in (None, "group") and not side_of_bound(word)}


def as_term(name: str) -> str:
    """A spelling by which a model can name the column."""
    return name if name.isidentifier() else "_".join(words_of(name))


def side_of_bound(name: str) -> int:
    """-1 if the name speaks of a lower bound, 1 of an upper one, and otherwise 0."""
    words = " ".join(words_of(name))
    return bool(_UPPER.search(words)) - bool(_LOWER.search(words))


def is_labelled(name: str) -> bool:
    """Whether it ends in a number or a capital letter, as "area 2" and "Area B" do."""
    return re.search(r"([^\d(]\d\d?|[ _.][A-Z])$", name) is not None


def is_proper(name: str) -> bool:
    """Whether it is written as places are: several words, each with a capital."""
    words = re.split(r"[ _.]+", name.strip(" _."))
    return len(words) > 1 and not any(word[:1].islower() or word[:1] == "(" for word in words)


def is_vague(name: str) -> bool:
    """Whether it says that something was counted or measured, but not that this was the population."""
    return name.lower() in ("n", "number", "numbers", "nombre", "size", "value", "values", "wert", "valor")


def is_measure(name: str) -> bool:
    """Whether it speaks of something that is not counted, so that decimals are to be expected."""
    return "/" in name or any(map(_MEASURES.fullmatch, words_of(name)))


def is_by_product(name: str) -> bool:
    return any(map(_BY_PRODUCTS.fullmatch, words_of(name))) and not is_measure(name)


def log_base(name: str) -> str | None:
    """The base ("e", "2" or "10") if the name says that the column holds logarithms."""
    for word, following in pairwise([*words_of(name), ""]):
        if word in ("log", "ln", "logn", "lnn"):
            return following if following in ("2", "10") else "e"
    return None
