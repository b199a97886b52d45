//! A column's bytes, unchecked. A type that checks them would fail a whole query for one damaged row.

use diesel::backend::Backend;
use diesel::deserialize::{self, FromSql, FromSqlRow};
use diesel::pg::{Pg, PgValue};
use diesel::sql_types::Text;
use diesel::sqlite::{Sqlite, SqliteValue};

use super::id_column::Uuid;

#[derive(Debug, FromSqlRow)]
pub(super) struct RawColumn(pub(super) Vec<u8>);

impl RawColumn {
    pub(super) fn text(&self) -> Result<&str, String> {
        str::from_utf8(&self.0).map_err(|_| "its text is not UTF-8".to_owned())
    }
}

macro_rules! read_as_bytes {
    ($($column_type:ty),*) => {$(
        impl FromSql<$column_type, Pg> for RawColumn {
            fn from_sql(value: PgValue<'_>) -> deserialize::Result<Self> {
                Ok(Self(value.as_bytes().to_vec()))
            }
        }

        impl FromSql<$column_type, Sqlite> for RawColumn {
            fn from_sql(mut value: SqliteValue<'_, '_, '_>) -> deserialize::Result<Self> {
                Ok(Self(value.read_blob().to_vec()))
            }
        }
    )*};
}
read_as_bytes!(Text, Uuid);

/// For text that is parsed next: bytes that are not UTF-8 become U+FFFD, for the parser to refuse.
#[derive(FromSqlRow, serde::Serialize)]
pub(super) struct LossyText(pub(super) String);

impl<DB: Backend> FromSql<Text, DB> for LossyText
where
    RawColumn: FromSql<Text, DB>,
{
    fn from_sql(value: DB::RawValue<'_>) -> deserialize::Result<Self> {
        let RawColumn(bytes) = FromSql::<Text, DB>::from_sql(value)?;
        Ok(Self(String::from_utf8_lossy(&bytes).into_owned()))
    }
}
