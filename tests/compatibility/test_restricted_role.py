"""A role that cannot alter the schema has after a plain `kerfstok migrate` what a new grant would give it."""

from databases import Postgres, psql
from harness import KERFSTOK, Peer, start_postgres

RIGHTS = """
    SELECT table_name, '', privilege_type FROM information_schema.table_privileges WHERE grantee = '{role}'
    UNION SELECT table_name, column_name, privilege_type FROM information_schema.column_privileges
    WHERE grantee = '{role}' ORDER BY 1, 2, 3
"""


def test_the_migrations_carry_its_rights_over(release, group):
    database = Postgres(start_postgres(group.stack))
    psql(database.url, "CREATE ROLE upgraded; CREATE ROLE granted_today")
    settings = {"database": {"url": database.url}, "retention": {"records": "7y"}}
    owner = Peer(group, "register", settings, release.binary)
    owner.run("migrate", "--grant-to", "upgraded")

    owner.binary = KERFSTOK
    owner.run("migrate", "--grant-to", "granted_today")

    upgraded = psql(database.url, RIGHTS.format(role="upgraded"))
    assert "records" in upgraded
    assert upgraded == psql(database.url, RIGHTS.format(role="granted_today"))


def test_an_upgrade_sets_the_floor_to_the_retention(release, group):
    database = Postgres(start_postgres(group.stack))
    psql(database.url, "CREATE ROLE purges")
    settings = {"database": {"url": database.url}, "retention": {"records": "7y"}}
    owner = Peer(group, "register", settings, release.binary)
    owner.run("migrate", "--grant-to", "purges")

    owner.binary = KERFSTOK
    owner.run("migrate")

    floors = psql(database.url, "SELECT log || '=' || coalesce(period, 'never') FROM purge_floors")
    assert "records=P7Y" in floors
    assert "decisions=never" in floors
