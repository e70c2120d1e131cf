//! Tab-separated values. No printed term has a tab or a line break, so nothing is quoted.

use tripletide_engine::table::Value;

/// Appends the line with the names of the columns.
pub fn header_line<'a>(names: impl IntoIterator<Item = &'a str>, line: &mut Vec<u8>) {
    row_line(names.into_iter().map(Value::Text), line);
}

/// Appends the line of one row. A fraction gets the fewest digits that read back as the same number.
pub fn row_line<'a>(values: impl IntoIterator<Item = Value<'a>>, line: &mut Vec<u8>) {
    for (column, value) in values.into_iter().enumerate() {
        line.extend((column > 0).then_some(b'\t'));
        match value {
            Value::Text(text) => line.extend(text.as_bytes()),
            Value::Integer(number) => line.extend(itoa::Buffer::new().format(number).as_bytes()),
            Value::Float(number) => line.extend(ryu::Buffer::new().format(number).as_bytes()),
        }
    }
    line.push(b'\n');
}
