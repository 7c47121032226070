"""The words of tables' headers, in lower case and without accents, by the ideas they carry.

The languages are English, Portuguese, Spanish, French, German, Italian, Dutch, Korean, Chinese and
Japanese. A header is understood only if every word of it is here, or in its table's specification.
"""

WORDS = {
    "vessel": "vessel vessels vsl ship ships navio embarcacao buque barco nave motonave navire "
    "bateau schiff schiffs schip scheeps vaartuig 선박 모선 船舶 船 本船",
    "vessel name": "선명 船名 vesselvoyage vesselvoy vslvoy navioviagem buqueviaje",
    "name": "name nm nome nombre nom naam 명 名 名称 名稱 英文名",
    "id": "id",
    "length": "length len comprimento eslora longueur lange laenge lunghezza lengte "
    "길이 船长 船長 长度 長度 長さ",
    "length overall": "loa lengthoa lht lft lua 전장 全长 全長 总长 總長",
    "overall": "overall horstout uberalles ua overalles fuoritutto gesamt",
    "draught": "draught draft calado tirantdeau tiefgang pescaggio diepgang 흘수 吃水 喫水",
    "beam": "beam breadth width boca manga largeur breite larghezza breedte "
    "선폭 船宽 船寬 船幅 全幅 型宽",
    "arrival": "arrival arrivals arrives arrive arriving arr chegada entrada llegada arribo "
    "arribada arrivee entree ankunft ankunfts einlaufen arrivo aankomst aankomsttijd "
    "입항 도착 到港 抵港 进港 進港 到达 入港 到着",
    "arrival actual": "ata arrived",
    "arrival estimated": "eta",
    "arrival planned": "sta pta",
    "roads": "anchor anchorage anchored anchoring roads pilot pilotstation pilotboarding pbp eosp "
    "fundeio fundeadouro barra fondeo fondeadero rada rade mouillage reede anker ankerplaats "
    "묘박 투묘 锚地 錨地 抛锚 投錨",
    "berthing": "berthing mooring docking alongside atracacao atracagem atraque accostage amarrage "
    "anlegen anlege festmachen ormeggio attracco aanmeren afmeren "
    "firstline firstlineashore tiedup berthstart berthfrom berthwindowstart startofberthing "
    "onberth berthingstart iniciodeatraque inicioatraque inicioatracacao miseaquai "
    "festgemacht 접안 靠泊 靠港 靠岸 着岸 接岸 着桟",
    "berthing actual": "atb berthed moored docked allfast",
    "berthing estimated": "etb",
    "departure": "departure departures departs depart departing dep sailing sail saida partida "
    "salida zarpe zarpada sortie appareillage abfahrt abfahrts abgang auslaufen partenza vertrek "
    "출항 离港 離港 出港 开航 開航",
    "departure actual": "atd ats departed sailed",
    "departure estimated": "etd ets",
    "departure planned": "ptd",
    "departure berth": "unberthing unberth unmooring desatracacao desatraque ablegen disormeggio "
    "undock undocking lastline castoff offberth berthend berthto berthuntil berthwindowend "
    "endofberthing "
    "berthingend findeatraque finatraque fimatracacao losgeworfen "
    "ontmeren 이안 离泊 離泊 離岸 離桟",
    "departure berth actual": "unberthed unmoored undocked atu",
    "departure berth estimated": "etu",
    "due": "due",
    "deadline": "deadline",
    "requested": "requested",
    "estimated": "estimated estimate est expected exp previsao prevista previsto prev estimada "
    "estimado prevision prevue prevu estimee estime previsionnelle voraussichtliche "
    "voraussichtlich erwartete erwartet stimato stimata verwachte verwacht "
    "예정 예상 预计 預計 預定 予定",
    "planned": "planned plan scheduled sched proforma programada programado geplante geplant soll "
    "geplande gepland 계획 计划 計劃 計画",
    "actual": "actual act real efetiva efetivo efectiva realizada reelle reel effective "
    "tatsachliche ist effettivo effettiva werkelijke 실제 실적 实际 實際 実績",
    "date": "date data fecha datum dt 일자 날짜 日期 日付",
    "time": "time horario zeit uhrzeit orario tijd tempo tiempo temps 시각 时间 時刻",
    "date time": "timestamp 일시 日時",
    "handling": "handling manutention umschlag",
    "work": "service work working operation operations operacao operacion 작업 하역 作业 作業 荷役",
    "duration": "duration duracao duracion duree dauer durata duur 时长 時長",
    "stay": "stay estadia estancia permanencia sejour escale liegezeit liegedauer aufenthalt sosta "
    "permanenza ligtijd ligduur verblijf 체류 정박 停泊 在泊 停留",
    "port": "port porto puerto hafen haven",
    "moves": "moves lifts movimentos movimientos mouvements bewegungen movimenti bewegingen "
    "물량 箱量 本数 自然箱",
    "discharge load": "양적하 装卸 裝卸 揚積",
    "discharge moves": "movesin inboundmoves",
    "load moves": "movesout outboundmoves",
    "containers": "container containers cntr boxes crane conteineres contenedores conteneurs "
    "qty quantity count numberof noof",
    "discharge": "discharge discharged discharges discharging disch unload unloading descarga "
    "desembarque dechargement debarquement loschen loeschen loschung entladen entladung sbarco "
    "todischarge scarico lossen 양하 卸货 卸貨 卸船 卸箱 卸 揚げ 揚 揚荷",
    "load": "load loaded loads loading carga embarque carregamento chargement embarquement laden "
    "toload reload "
    "beladen beladung imbarco carico 적하 선적 装货 裝貨 装船 裝船 装箱 装 積み 積 積荷",
    "transshipment": "transshipment transhipment transshipments transhipments transshipped "
    "transhipped transship tranship transbordo transbordement trasbordo 환적 中转 轉運",
    "waiting": "wait waiting espera attente warte wartezeit attesa wachttijd 대기 待泊 等待",
    "type": "type tipo typ art kind category 선종 船种 船種 船型",
    "status": "status phase state estado situacao statut stato 상태 状态",
    "import": "import imports",
    "export": "export exports",
    "terminal": "terminal terminals terminale facility 터미널 부두 码头 碼頭 ターミナル",
    "berth": "berth quay pier dock berco cais muelle quai poste liegeplatz kai banchina accosto "
    "ligplaats kade 선석 泊位 バース 岸壁",
    "home": "home preferred",
    "weight": "weight",
    "strict": "strict",
    "group": "group operatorgroup alliance",
    "total": "total totale 총 总",
    "max": "max maximum maximo extreme",
    "": "of at in on the and to de da do del della di du la le des van der im am en em al a d e y "
    "et local locale lt loc ortszeit lokal lokale "
    "cst ist bst ast gst 현지 当地 現地 量 数 수량 英文 中文",
}
