//! The entries of a sparse matrix, as LIBSVM or in Matrix Market's coordinate format.

use std::io::{self, Write};

use tripletide_engine::sink::{MatrixSize, Value};

use super::{OutputFormat, Target};

/// Writes a sparse matrix whose entries arrive in row order. A row without any has one in column 0.
pub struct MatrixWriter {
    target: Target,
    is_libsvm: bool,
    /// In LIBSVM, the row whose line is open; 0 before the first.
    row: i64,
}

impl MatrixWriter {
    pub fn new(
        mut target: Target,
        format: OutputFormat,
        size: Option<MatrixSize>,
    ) -> io::Result<Self> {
        let MatrixSize { rows, columns, entries } =
            size.ok_or_else(|| io::Error::other("this result is no sparse matrix"))?;
        let is_libsvm = format == OutputFormat::Libsvm;
        if !is_libsvm {
            writeln!(target, "%%MatrixMarket matrix coordinate integer general")?;
            writeln!(target, "{rows} {columns} {entries}")?;
        }
        Ok(Self { target, is_libsvm, row: 0 })
    }

    pub fn entry(&mut self, values: &[Value<'_>]) -> io::Result<()> {
        let &[Value::Integer(row), Value::Integer(column), Value::Integer(value)] = values else {
            return Err(io::Error::other("an entry of a matrix is three whole numbers"));
        };
        // In LIBSVM, the number of the row takes the place of the label.
        if self.is_libsvm && self.row != row {
            let gap = if std::mem::replace(&mut self.row, row) > 0 { "\n" } else { "" };
            write!(self.target, "{gap}{row}")?;
        }
        match self.is_libsvm {
            _ if column == 0 => Ok(()),
            true => write!(self.target, " {column}:{value}"),
            false => writeln!(self.target, "{row} {column} {value}"),
        }
    }

    pub fn finish(mut self) -> io::Result<Target> {
        if self.row > 0 {
            writeln!(self.target)?;
        }
        Ok(self.target)
    }
}
