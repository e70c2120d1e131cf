//! Tells compressions and encodings by the first bytes, and undoes them.

use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::Bytes;

/// As many bytes as it takes to tell.
pub const MAGIC: usize = 4;

/// The most bytes that are decoded at once.
const DECODED: usize = 1 << 14;

pub type Decompressor = fn(Bytes) -> io::Result<Bytes>;

/// What undoes the compression that starts with `magic`, through all its members.
pub fn decompressor(magic: &[u8]) -> Option<Decompressor> {
    fn refuse(message: &str) -> io::Result<Bytes> {
        Err(io::Error::other(message))
    }
    Some(match magic {
        [0x1F, 0x8B, ..] => |bytes| Ok(Box::new(flate2::read::MultiGzDecoder::new(bytes))),
        [b'B', b'Z', b'h', b'1'..=b'9'] => {
            |bytes| Ok(Box::new(bzip2::read::MultiBzDecoder::new(bytes)))
        }
        b"\xFD7zX" => |bytes| Ok(Box::new(liblzma::read::XzDecoder::new_multi_decoder(bytes))),
        // A file of Zstandard may start with a frame that is to be skipped.
        b"\x28\xB5\x2F\xFD" | [0x50..=0x5F, 0x2A, 0x4D, 0x18] => |bytes| {
            let mut decoder = zstd::Decoder::new(Marked(bytes))?;
            decoder.window_log_max(31)?;
            Ok(Box::new(Damage(decoder)))
        },
        b"PK\x03\x04" => {
            |_| refuse("ZIP is not read; pipe it in: `unzip -p FILE | tripletide ... -`")
        }
        b"\x04\x22\x4D\x18" => {
            |_| refuse("LZ4 is not read; pipe it in: `lz4 -dc FILE | tripletide ... -`")
        }
        _ => return None,
    })
}

/// Gives the errors of Zstandard the kind that those of the other decoders have.
struct Damage<R>(R);

/// Bytes whose own errors are not to be taken for damage.
struct Marked(Bytes);

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct Beneath(io::Error);

impl Read for Marked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| io::Error::new(error.kind(), Beneath(error)))
    }
}

impl<R: Read> Read for Damage<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.downcast() {
            Ok(Beneath(error)) => error,
            Err(error) if error.kind() != io::ErrorKind::Other => error,
            Err(error) => io::Error::new(io::ErrorKind::InvalidData, error),
        })
    }
}

/// The encoding that a text marks by its first bytes: by a byte-order mark, or by the zero bytes
/// that ASCII has in UTF-16.
pub fn marked_encoding(magic: &[u8]) -> Option<&'static Encoding> {
    Encoding::for_bom(magic).map(|(encoding, _)| encoding).or(match magic {
        [1..=127, 0, 1..=127, 0] => Some(UTF_16LE),
        [0, 1..=127, 0, 1..=127] => Some(UTF_16BE),
        _ => None,
    })
}

/// The encoding that the XML declaration at the start of `head` names, unless that is Unicode.
pub fn declared_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let mut reader = quick_xml::Reader::from_reader(head);
    let Ok(quick_xml::events::Event::Decl(declaration)) = reader.read_event() else { return None };
    Encoding::for_label(&declaration.encoding()?.ok()?)
        .filter(|found| found.output_encoding() != UTF_8)
}

pub fn to_utf8(bytes: Bytes, encoding: &'static Encoding) -> Bytes {
    let decoder = Some(encoding.new_decoder_with_bom_removal());
    Box::new(Decoded {
        bytes: BufReader::new(bytes),
        decoder,
        text: vec![0; DECODED + 1],
        unread: 0..0,
    })
}

/// A text as UTF-8. What is wrong in its own encoding becomes a byte that UTF-8 does not have, so
/// that the parser names the line. A replacement character would make different names one.
struct Decoded {
    bytes: BufReader<Bytes>,
    /// `None` behind the end.
    decoder: Option<Decoder>,
    /// Has room for such a byte behind what the decoder fills.
    text: Vec<u8>,
    unread: Range<usize>,
}

impl Read for Decoded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty()
            && let Some(decoder) = &mut self.decoder
        {
            let input = self.bytes.fill_buf()?;
            let is_last = input.is_empty();
            let (result, read, written) = decoder.decode_to_utf8_without_replacement(
                input,
                &mut self.text[..DECODED],
                is_last,
            );
            self.text[written] = 0xFF;
            self.unread = 0..written + usize::from(matches!(result, DecoderResult::Malformed(..)));
            self.bytes.consume(read);
            self.decoder.take_if(|_| is_last && result == DecoderResult::InputEmpty);
        }
        let count = (&self.text[self.unread.clone()]).read(buffer)?;
        self.unread.start += count;
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Cursor, Write};

    use super::*;

    struct Stalled;

    impl Read for Stalled {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("stalled"))
        }
    }

    #[test]
    fn a_text_is_decoded_whole_and_its_faults_stay_faults() {
        let decoded = |bytes: Vec<u8>, encoding| {
            let mut text = Vec::new();
            to_utf8(Box::new(Cursor::new(bytes)), encoding).read_to_end(&mut text).unwrap();
            text
        };
        let text = "a日本語\n".repeat(9000);
        let japanese = encoding_rs::SHIFT_JIS.encode(&text).0.into_owned();
        assert!(decoded(japanese, encoding_rs::SHIFT_JIS) == text.as_bytes());
        let wide = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect();
        assert!(decoded(wide, UTF_16BE) == text.as_bytes());
        for (bytes, encoding, expected) in [
            (&b"a\xffb\x81"[..], encoding_rs::SHIFT_JIS, &b"a\xffb\xff"[..]),
            (b"a\0\0\xd8b\0c", UTF_16LE, b"a\xffb\xff"),
            (b"\xfd\xff", UTF_16LE, "\u{fffd}".as_bytes()),
        ] {
            assert_eq!(decoded(bytes.into(), encoding), expected);
        }
    }

    #[test]
    fn no_decoder_takes_a_failed_read_for_damage() {
        let text = &b"some text"[..];
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        let mut bzip = bzip2::write::BzEncoder::new(Vec::new(), Default::default());
        gzip.write_all(text).and(bzip.write_all(text)).unwrap();
        let others = [liblzma::encode_all(text, 1), zstd::encode_all(text, 1)];
        for packed in [gzip.finish(), bzip.finish()].into_iter().chain(others) {
            let start = packed.unwrap()[..12].to_vec();
            let decompress = decompressor(&start[..MAGIC]).unwrap();
            let mut bytes = decompress(Box::new(io::Cursor::new(start).chain(Stalled))).unwrap();
            let error = bytes.read_to_end(&mut Vec::new()).unwrap_err();
            assert_eq!((error.kind(), &*error.to_string()), (io::ErrorKind::Other, "stalled"));
        }
    }
}
