from tmap._families.family import Family

FAMILIES: dict[str, Family]

def family_named(name: str) -> Family: ...
