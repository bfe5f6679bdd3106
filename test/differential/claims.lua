-- Usage: tarantool claims.lua CLAIMS.json
-- Asks this release's own trees about pairs of keys. Each claim has `parts` and two `keys` in hex; each answer is
-- "equal", "ascending" or "descending", or the error that the server gave.
local json, raw = require('json'), require('raw')
box.cfg{wal_mode = 'none', log_level = 1}

local function order_of(claim, number)
    local space, parts = box.schema.space.create('claim' .. number), {}
    for i, part in ipairs(claim.parts) do
        parts[i] = {field = i + 1, type = part.type, collation = part.collation, is_nullable = part.nullable or nil,
                    sort_order = part.descending and 'desc' or nil}
    end
    -- A tree's hint is made of its first part, so a constant there leaves the comparator alone to decide.
    if claim.withoutHint then table.insert(parts, 1, {field = #parts + 2, type = 'boolean'}) end
    space:create_index('pk')
    -- Equal keys come in the order of the primary key, so each pair goes in both ways round.
    local index, firsts = space:create_index('keys', {parts = parts, unique = false}), {}
    for round = 1, 2 do
        space:truncate()
        for id = 1, 2 do
            local key = raw.items(string.fromhex(claim.keys[round == 1 and id or 3 - id]))
            table.insert(key, raw.encode(true))
            space:insert(raw.tuple(raw.array{raw.encode(id), unpack(key)}))
        end
        firsts[round] = index:min()[1]
    end
    return firsts[1] == firsts[2] and 'equal' or firsts[1] == 1 and 'ascending' or 'descending'
end

local answers = {}
for i, claim in ipairs(json.decode(io.open(...):read('*a'))) do
    answers[i] = tostring(select(2, pcall(order_of, claim, i)))
end
print(json.encode(answers))
os.exit(0)
