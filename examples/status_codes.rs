// Adds up bytes by status code, over lines of "status bytes". A line that makes it panic is a bad
// record, as is one for which it returns an error.

yakjob::merge!("INT64ADD");
yakjob::export!(map);

fn map(_key: &[u8], line: &[u8]) -> yakjob::Result {
    let fields: Vec<&str> = std::str::from_utf8(line)?.split_whitespace().collect();
    let size = fields[1].parse().expect("the size is not a number");
    yakjob::emit_i64(fields[0], size);
    Ok(())
}
