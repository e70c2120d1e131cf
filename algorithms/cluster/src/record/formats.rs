//! Reads dates, amounts, phone numbers, codes and coordinates in their usual spellings.

use smallvec::SmallVec;

use super::normalise;

/// How the names of the months begin in English, German, French, Spanish and Italian.
const MONTHS: [&[&str]; 12] = [
    &["jan", "ene", "gen"],
    &["feb", "fev"],
    &["mar", "mrz"],
    &["apr", "avr", "abr"],
    &["may", "mai", "mag"],
    &["jun", "juin", "giu"],
    &["jul", "juil", "lug"],
    &["aug", "aou", "ago"],
    &["sep", "set"],
    &["oct", "okt", "ott"],
    &["nov"],
    &["dec", "dez", "dic"],
];

/// The dates that `text` may mean, each as the number `YYYYMMDD`, with 0 for an unknown day or month. There are two
/// if day and month could be swapped.
pub fn dates(text: &str) -> SmallVec<[f64; 2]> {
    let words = normalise::words(text);
    let is_month = |word: &str, starts: &[&str]| starts.iter().any(|start| word.starts_with(start));
    let named =
        words.split(' ').find_map(|word| MONTHS.iter().position(|starts| is_month(word, starts)));
    let runs = words.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty());
    let runs: SmallVec<[&str; 3]> = runs.take(if named.is_some() { 2 } else { 3 }).collect();
    let number = |digits: &str| digits.parse().unwrap_or(u32::MAX);
    let month = named.map_or(0, |month| month as u32 + 1);
    let readings = match (month, &runs[..]) {
        (0, [all, ..]) if all.len() == 8 => [(&all[..4], number(&all[4..6]), number(&all[6..])); 2],
        (_, [year]) if year.len() == 4 => [(*year, month, 0); 2],
        (0, [year, month] | [month, year]) if year.len() == 4 => [(*year, number(month), 0); 2],
        (0, [year, month, day]) if year.len() == 4 => [(*year, number(month), number(day)); 2],
        (0, [a, b, year]) => [(*year, number(b), number(a)), (*year, number(a), number(b))],
        (1.., [year, day]) if year.len() == 4 => [(*year, month, number(day)); 2],
        (1.., [day, year]) => [(*year, month, number(day)); 2],
        _ => return SmallVec::new(),
    };
    let valid = readings.into_iter().filter(|&(_, month, day)| month <= 12 && day <= 31);
    let mut dates: SmallVec<_> = valid
        .filter_map(|(year, month, day)| {
            Some(normalise::year(year)? * 1e4 + f64::from(100 * month + day))
        })
        .collect();
    dates.dedup();
    dates
}

/// The similarity of two of [`dates`]: 1 if no known part differs. Whole dates that differ in one part, and by at most ten years,
/// score 0.5. Others score 0.25 if their years differ by at most one, and otherwise 0.
pub fn compare_dates(a: f64, b: f64) -> f64 {
    let [a, b] =
        [a, b].map(|date| [date as u32 / 10_000, date as u32 / 100 % 100, date as u32 % 100]);
    let known = a.iter().zip(&b).filter(|(a, b)| **a != 0 && **b != 0);
    match known.clone().filter(|(a, b)| a != b).count() {
        0 => 1.0,
        1 if known.count() == 3 && a[0].abs_diff(b[0]) <= 10 => 0.5,
        _ if a[0].abs_diff(b[0]) <= 1 => 0.25,
        _ => 0.0,
    }
}

/// The number in a price or a quantity, such as `$1,299.00`, `12,50 €` or `3 kg`. The last separator is the decimal one,
/// unless it recurs or is a comma before three digits.
pub fn amount(text: &str) -> Option<f64> {
    let start = text.find(|c: char| c.is_ascii_digit())?;
    let end = text.rfind(|c: char| c.is_ascii_digit())? + 1;
    let digits = &text[start..end];
    let around = text[..start].chars().chain(text[end..].chars()).filter(|c| c.is_alphanumeric());
    if let Some(number) = normalise::number(text) {
        return Some(number);
    } else if around.count() > 4
        || !digits.chars().all(|c| c.is_ascii_digit() || c.is_whitespace() || ".,'".contains(c))
    {
        return None;
    }
    let is_decimal = |&at: &usize| {
        let sign = &digits[at..=at];
        !(digits[..at].contains(sign)
            || (sign == "," && digits.len() - at == 4 && !digits.contains('.')))
    };
    let (whole, fraction) =
        digits.split_at(digits.rfind(['.', ',']).filter(is_decimal).unwrap_or(digits.len()));
    let [whole, fraction] =
        [whole, fraction].map(|part| part.replace(|c: char| !c.is_ascii_digit(), ""));
    let sign = if text[..start].contains('-') { "-" } else { "" };
    normalise::number(&format!("{sign}{whole}.{fraction}0"))
}

/// The last nine digits of a phone number, which are the same with and without the code of its country. A filler such as `000000000` has none.
pub fn phone(text: &str) -> Vec<u8> {
    let digits = Vec::from_iter(text.bytes().filter(u8::is_ascii_digit));
    let last = &digits[digits.len().saturating_sub(9)..];
    if last.iter().all(|digit| *digit == last[0]) { Vec::new() } else { last.into() }
}

/// The letters and digits of `text`, in lower case.
pub fn code(text: &str) -> String {
    normalise::words(text).replace(' ', "")
}

/// The model numbers in `text`, such as `kxtga630` for `KX-TGA630`: its words of four or more letters and digits that have both.
pub fn codes(text: &str) -> impl Iterator<Item = String> {
    let words = text.split(|c: char| c.is_whitespace() || ",;()[]".contains(c));
    let codes = words.filter(|word| word.contains(|c: char| c.is_ascii_digit())).map(code);
    codes.filter(|code| code.len() >= 4 && code.contains(char::is_alphabetic))
}

/// The latitude (`axis` 0) or longitude (1) in `text`: an angle, a pair such as `51.3, 12.4`, or `POINT(12.4 51.3)`.
pub fn angle(text: &str, axis: usize) -> Option<f64> {
    if let Some(pair) = position(text) {
        return Some(pair[axis]);
    }
    // An angle has no thousands, so a comma is a decimal one.
    normalise::number(text).or_else(|| normalise::number(&text.replace(',', ".")))
}

/// The latitude and longitude, if `text` has both.
pub fn position(text: &str) -> Option<[f64; 2]> {
    let point = text.trim().strip_suffix(')').and_then(|rest| rest.split_once('('));
    let point = point.filter(|(kind, _)| kind.trim_end().to_ascii_lowercase().ends_with("point"));
    let (a, b) = point.map_or(text, |(_, pair)| pair).trim().split_once([',', ';', ' '])?;
    let are_clear = point.is_some() || (a.contains('.') && b.contains('.'));
    let [a, b] = [normalise::number(a)?, normalise::number(b)?];
    are_clear.then_some(if point.is_some() { [b, a] } else { [a, b] })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_have_many_spellings() {
        for text in [
            "1975-06-30",
            "30.06.1975",
            "6/30/1975",
            "30/6/75",
            "30 June 1975",
            "Jun 30th, 1975",
            "19750630",
            "1975-06-30T12:00:00Z",
            "30. Juni 1975",
            "30 juin 1975",
            "1975 Jun 30",
        ] {
            assert_eq!(dates(text)[..], [19_750_630.0], "{text}");
        }
        assert_eq!(dates("02/01/1980")[..], [19_800_102.0, 19_800_201.0]);
        assert_eq!(dates("May 1980")[..], [19_800_500.0]);
        for text in ["", "12", "1.5", "31.31.1980", "1.2.345", "99999999999 May 1"] {
            assert!(dates(text).is_empty(), "{text}");
        }
    }

    #[test]
    fn amounts_have_many_spellings() {
        for text in ["1299.5", "$1,299.50", "1.299,50 €", "1 299,5", "CHF 1'299.50", "1299.50 gbp"]
        {
            assert_eq!(amount(text), Some(1299.5), "{text}");
        }
        assert_eq!(
            ["1,299", "1.299.000", "-$3"].map(amount),
            [1299.0, 1_299_000.0, -3.0].map(Some)
        );
        assert_eq!(["", "free", "pages 12", "12-14"].map(amount), [None; 4]);
    }

    #[test]
    fn phones_codes_and_positions_have_many_spellings() {
        assert_eq!(phone("+44 (0)20 7946-0018"), phone("020 79460018"));
        assert_eq!(
            Vec::from_iter(codes("Phone KX-TGA630 (5.8GHz), 2 pack 2009")),
            ["kxtga630", "58ghz"]
        );
        for text in ["51.3, 12.4", "51.3 12.4", "POINT(12.4 51.3)", "<u:crs> Point (12.4 51.3)"] {
            assert_eq!(position(text), Some([51.3, 12.4]), "{text}");
        }
        assert_eq!((position("51,3"), angle("51,3", 1)), (None, Some(51.3)));
    }
}
