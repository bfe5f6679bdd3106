-- What belongs to a space and must pass to the copy that takes its place. `ids` gives the copy's id for each original's.
local belongings = {}
do
    local has_events, events = pcall(require, 'trigger')
    local FOREIGN_KEYS = {{6, 'foreign_key'}, {7, true, 'foreign_key'}}

    local function rows_with(table_name, field, id)
        local rows = {}
        for _, row in ipairs(box.space[table_name] and box.space[table_name]:select() or {}) do
            if row[field] == id then table.insert(rows, row) end
        end
        return rows
    end

    local function delete(table_name, row)
        local key = {}
        for i, part in ipairs(box.space[table_name].index[0].parts) do key[i] = row[part.fieldno] end
        box.space[table_name]:delete(key)
    end

    -- A row of _space whose foreign keys name the spaces that `ids` gives.
    function belongings.repointed(row, ids)
        for _, place in ipairs(FOREIGN_KEYS) do
            row = mp.edit(row, place, function(keys)
                return mp.edit(keys, {true, 'space'}, function(value)
                    local id = ids[tonumber((select(2, mp.read_integer(value))))]
                    return id and mp.integer(false, id)
                end)
            end)
        end
        return row
    end

    -- The other spaces whose foreign keys name one of these, each with its row as it would be.
    function belongings.children(ids, is_own)
        local children = {}
        for _, definition in ipairs(server.is_at_least({2, 10, 0}) and box.space._space:select() or {}) do
            local row = bytes.of(definition)
            local repointed = belongings.repointed(row, ids)
            if repointed ~= row and not is_own[definition[1]] then children[definition[1]] = bytes.to_tuple(repointed) end
        end
        return children
    end

    function belongings.drop_foreign_keys(id)
        for _, row in ipairs(rows_with('_fk_constraint', 2, id)) do delete('_fk_constraint', row) end
        local row = bytes.of(box.space._space:get({id}))
        local bare = row
        for _, place in ipairs(FOREIGN_KEYS) do bare = mp.edit(bare, place, function() return '\x80' end) end
        if bare ~= row then box.space._space:replace(bytes.to_tuple(bare)) end
    end

    -- Before 2.11, SQL's checks and foreign keys can be given only to an empty space.
    function belongings.copy_sql_constraints(from, ids)
        for _, row in ipairs(rows_with('_ck_constraint', 1, from)) do box.space._ck_constraint:insert(row:update({{'=', 1, ids[from]}})) end
        for _, row in ipairs(rows_with('_fk_constraint', 2, from)) do
            box.space._fk_constraint:insert(row:update({{'=', 2, ids[from]}, {'=', 3, ids[row[3]] or row[3]}}))
        end
    end

    -- Grants, sequences, SQL triggers and views, as {system space, row now, row after the swap} in hex.
    function belongings.list(ids, views)
        local list = {}
        local function add(table_name, field, id, new_id, object)
            for _, row in ipairs(rows_with(table_name, field, id)) do
                if table_name ~= '_priv' or row[3] == (object or 'space') then
                    table.insert(list, {table_name, bytes.of(row):hex(), bytes.of(row:update({{'=', field, new_id}})):hex()})
                end
            end
        end
        -- Before 2.2 a generated sequence is never attached twice, so it is made again with its value.
        local function add_sequence(id)
            local sequence = box.sequence[box.space._sequence:get({id})[3]]
            local upcoming = sequence:next()
            if upcoming > sequence.min and sequence.step > 0 then sequence:set(math.max(upcoming - sequence.step, sequence.min)) end
            add('_sequence', 1, id, id)
            add('_sequence_data', 1, id, id)
            add('_priv', 4, id, id, 'sequence')
        end
        local function add_all(id, new_id)
            local attached = box.space._space_sequence:get({id})
            if attached and attached[3] and not server.is_at_least({2, 2, 1}) then add_sequence(attached[2]) end
            add('_priv', 4, id, new_id)
            add('_space_sequence', 1, id, new_id)
            add('_trigger', 2, id, new_id)
        end
        -- A space that a view reads cannot be renamed.
        for _, id in ipairs(views) do add('_space', 1, id, id) end
        for _, id in ipairs(views) do add_all(id, id) end
        for from, to in pairs(ids) do add_all(from, to) end
        return list
    end

    function belongings.take_off(list)
        for i = #list, 1, -1 do
            delete(list[i][1], tuple_of(list[i][3]))
            delete(list[i][1], tuple_of(list[i][2]))
        end
    end

    function belongings.put_on(list, as_before)
        for _, item in ipairs(list) do box.space[item[1]]:replace(tuple_of(item[as_before and 2 or 3])) end
    end

    local function move_events(from, to, kind, guard)
        local old, new = ('box.space[%d].%s'):format(from, kind), ('box.space[%d].%s'):format(to, kind)
        local handlers, moved = events.info(old)[old] or {}, 0
        for i = #handlers, 1, -1 do
            local name, handler = handlers[i][1], handlers[i][2]
            if handler ~= guard then
                events.set(new, name, handler)
                events.del(old, name)
                moved = moved + 1
            end
        end
        return moved
    end

    local function move_triggers(from, to, kind, guard)
        local original, copy, moved = box.space[from], box.space[to], 0
        -- Releases list triggers in different orders. The place of a new one tells which this is.
        local function probe() end
        original[kind](original, probe)
        local triggers = original[kind](original)
        original[kind](original, nil, probe)
        for i = 1, #triggers do
            local trigger = triggers[triggers[1] == probe and #triggers + 1 - i or i]
            if trigger ~= probe and trigger ~= guard then
                copy[kind](copy, trigger)
                moved = moved + 1
            end
        end
        return moved
    end

    -- Returns how many there were.
    function belongings.move_lua_triggers(from, to, guard)
        local moved = 0
        for _, kind in ipairs({'before_replace', 'on_replace'}) do
            moved = moved + (has_events and events.info and move_events or move_triggers)(from, to, kind, guard)
        end
        return moved
    end
end
